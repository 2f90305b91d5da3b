-- One row is a linked record as it would have read, had the plan known then what it reported later.
with approvals as (
    select member_id, record, year, exit_type
    from movers
    where from_status in ('terminated', 'deferred', 'retired', 'new') and outcome = 'disabled'
        and not coalesce(later_hire_date >= first_day or _returned_briefly, false)  -- or it ended a new spell
),

exits as (
    select member_id, record, year, decrement
    from movers
    where outcome != 'active' and (
        from_status = 'active' or (
            (from_status = 'new' or later_hire_date >= first_day or _returned_briefly)
            and exit_date between first_day and last_day
        )
    )
),

late_disabilities as (
    select
        exits.member_id,
        exits.record,
        exits.year,
        min(approvals.year) as reported,
        arg_min(approvals.exit_type, approvals.year) as exit_type
    from approvals
    asof join exits
        on approvals.member_id = exits.member_id
        and approvals.record = exits.record
        and approvals.year > exits.year
    where exits.decrement in ('termination', 'retirement')
        and approvals.year - exits.year <= {{ restate.late_disabilities }}
    group by exits.member_id, exits.record, exits.year
),

-- While a death went unreported, the member seemed to stay.
linked as not materialized (
    select * from movers
    {%- for period in unreported %}
    union all by name
    select * from ({% include "stayers.sql" %})
    semi join late_deaths using (member_id, record)
    anti join movers using (member_id, record, year)
    {%- endfor %}
),

-- An exit or a first payment in the year of death may have been reported as late as it was.
dated as (
    select
        linked.* replace (
            case when _late_exit._holds then _told.left else exit_date end as exit_date,
            case when _late_exit._holds then _told.reason else exit_reason end as exit_reason,
            case when _late_exit._holds then _told.type else exit_type end as exit_type,
            case
                when outcome in ('active', 'deferred') and _told.paid between first_day and died
                    then _told.paid
                else benefit_start_date
            end as benefit_start_date
        ),
        died,
        reported
    from linked
    join late_deaths using (member_id, record),
    lateral (
        select outcome = 'active'
            and _told.left between first_day and died - 1
            and not coalesce(exit_date between first_day and last_day, false) as _holds
    ) as _late_exit
    where last_day >= died and year <= reported
),

-- The death moves to its own year, and the years after it are left out.
deaths as (
    select
        dated.* exclude (died, reported) replace (
            case
                when died < first_day then null
                -- A payee who had left alive did not die in payment.
                when outcome in ('terminated', 'refunded') and _paid_until < died then outcome
                else 'deceased'
            end as outcome,
            died as death_date,
            case
                when died < first_day then null
                when exit_reason is not null and exit_date between first_day and died - 1
                    then exit_reason
                -- Active service is known to have ended, or a pension to have begun, before then.
                when decrement is not null
                    and coalesce(exit_date, benefit_start_date - 1) between first_day and died - 1
                    then decrement
                else 'death'
            end as decrement
        ),
        'late_death' as reason,
        dated.outcome as reported_status,
        reported
    from dated
),

disabilities as (
    select
        linked.* replace ('disability' as decrement, late_disabilities.exit_type as exit_type),
        'late_disability' as reason,
        linked.outcome as reported_status,
        reported
    from linked
    join late_disabilities using (member_id, record, year)
    anti join deaths using (member_id, record, year)
)

select * from deaths
union all
select * from disabilities
order by year, member_id, record
