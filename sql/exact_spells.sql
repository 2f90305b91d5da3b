-- One row of `spells` is an unbroken run of days in one state, both ends included.
entries as (
    select
        *,
        first_day + ((last_day - first_day) // 2)::integer as mid_year,
        within(later_hire_date, first_day, last_day) as hired,
        within(benefit_start_date, first_day, last_day) as first_paid,
        from_status = 'active' as was_active,
        from_status in ('retired', 'disabled', 'beneficiary') as was_paid,
        was_active or (record = 'member' and outcome != 'beneficiary' and (
            outcome = 'active'
            or hired is not null
            or (from_status = 'new' and within(exit_date, first_day, last_day) is not null)
        )) as worked,
        case
            when was_active then first_day
            when hired is not null then hired
            when from_status = 'new' and (later_hire_date < first_day or later_service >= 1)
                then first_day
        end as known_start,
        -- An exit before the hire date ended some earlier spell.
        case
            when exit_date >= coalesce(
                case when was_active then hire_date else later_hire_date end, exit_date
            ) then exit_date
        end as own_exit
    from counted
),

active_service as (
    select
        *,
        case when worked and (was_active or outcome != 'active') then decrement end as ending,
        case
            when ending is null then last_day
            when ending = 'death' then coalesce(death_date, own_exit)
            else coalesce(own_exit, first_paid - 1)
        end as known_end,
        coalesce(known_start, least(mid_year, greatest(known_end, first_day))) as active_start,
        clamp(coalesce(known_end, mid_year), active_start, last_day) as active_end
    from entries
),

payment as (
    select
        *,
        case
            when outcome in ('retired', 'disabled', 'beneficiary')
                then nullif(outcome, from_status)
            when outcome != 'deceased' or was_paid or from_status = 'deceased' then null
            when ending = 'retirement' then 'retired'
            when ending = 'disability' then 'disabled'
            when from_status in ('deferred', 'drop') and first_paid <= death_date then 'retired'
        end as new_state,
        case
            when first_paid is not null then first_paid
            when worked then active_end + 1
            when from_status = 'new' and coalesce(benefit_start_date, exit_date) < first_day
                then first_day
        end as known_first_payment,
        coalesce(known_first_payment, mid_year + 1) as first_payment
    from active_service
),

spells as (
    select
        *,
        'active' as status,
        active_start as spell_start,
        active_end as spell_end,
        ending as event,
        known_start is null or known_end is null as undated,
        was_active as from_earlier
    from payment
    where worked

    union all  -- left and came back within the year
    select
        *,
        'active',
        case
            when hired > active_end then hired
            else active_end + 1 + ((last_day - active_end) // 2)::integer
        end,
        last_day,
        null,
        not coalesce(hired > active_end, false),
        false
    from payment
    where was_active and ending is not null and outcome = 'active'

    union all  -- paid since before the year
    select
        *,
        from_status,
        first_day,
        case
            when outcome = from_status then last_day
            when worked then active_start - 1
            when outcome = 'deceased' then clamp(coalesce(death_date, mid_year), first_day, last_day)
            else first_payment - 1
        end,
        case when outcome = 'deceased' and not worked then 'death' end,
        case
            when outcome = from_status or worked then false
            when outcome = 'deceased' then death_date is null
            else known_first_payment is null
        end,
        true
    from payment
    where was_paid

    union all  -- first paid within the year
    select
        *,
        new_state,
        case when outcome = 'deceased' then least(first_payment, last_day) else first_payment end
            as payment_start,
        case
            when outcome = 'deceased'
                then clamp(coalesce(death_date, mid_year), payment_start, last_day)
            else last_day
        end,
        case when outcome = 'deceased' then 'death' end,
        known_first_payment is null or (outcome = 'deceased' and death_date is null),
        false
    from payment
    where new_state is not null
)
