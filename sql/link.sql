-- One row is a record that is new, has gone, has changed status or has a date in the plan year.
-- Every other record stayed as it was, and is read from the earlier snapshot by stayers.sql.
with earlier as (select * from moved where year = {{ period.year - 1 }}),

later as (select * from moved where year = {{ period.year }}),

joined as (
    select
        coalesce(earlier.member_id, later.member_id) as member_id,
        coalesce(earlier.record, later.record) as record,
        coalesce(earlier.status, 'new') as from_status,
        coalesce(later.status, 'missing') as to_status,
        -- A member is described as the year began, and a new one as it ended. A leaver's row
        -- may be bare, so the later one fills its blanks.
        {%- for column in ["sex", "birth_date"] + described %}
        case when earlier.status is null then later.{{ column | identifier }}
            when earlier.status in ('terminated', 'refunded') and later.status is not null
                and (earlier.{{ column | identifier }} is null{{ " or earlier.sex = 'U'" if column == "sex" }})
                then later.{{ column | identifier }}
            else earlier.{{ column | identifier }} end as {{ column | identifier }},
        {%- endfor %}
        {%- for column in ["hire_date", "service", "service_is_credited", "salary", "benefit"] %}
        earlier.{{ column }},
        later.{{ column }} as later_{{ column }},
        {%- endfor %}
        {%- for column in amounts %}
        earlier.{{ column | identifier }},
        {%- endfor %}
        {%- for column in closing %}
        later.{{ column }},
        {%- endfor %}
        {%- if end_dates %}
        case when later.status is not null then later.benefit_end_date
            when earlier.benefit_end_date between '{{ period.first_day }}' and '{{ period.last_day }}'
            then earlier.benefit_end_date end as _paid_until,
        {%- else %}
        null::date as _paid_until,
        {%- endif %}
        earlier.exit_date as _earlier_exit,
        -- One whose last day was the snapshot's is active in it, and that year had the exit.
        earlier.status = 'active' and earlier.exit_reason is not null
            and earlier.exit_date = date '{{ period.first_day }}' - 1
            and later.status is distinct from 'active'
            and not coalesce(later.exit_date > earlier.exit_date + 1, false) as _had_left,
        -- A former member who kept the first hire date shows another spell by a new exit, and more
        -- service. The exit alone may only be the day of a refund or a pension.
        coalesce(
            earlier.status in ('terminated', 'refunded', 'deferred')
            and later.exit_date between '{{ period.first_day }}' and '{{ period.last_day }}'
            and later.exit_date is distinct from earlier.exit_date
            and earlier.service_is_credited and later.service_is_credited
            and later.service > earlier.service,
            false
        ) as _returned_briefly,
        later.file,
        later.row
    from earlier
    full join later on earlier.member_id = later.member_id and earlier.record = later.record
),

-- `outcome` is the status that counts. It is null for a member who is left out.
resolved as (
    select
        joined.* replace (coalesce(joined.death_date, absent.death_date) as death_date),
        absent.counted_as,
        -- Of those who were set aside a year ago, only the ones who stayed would be seen.
        from_status = 'new' and exists (
            from set_aside_before as aside
            where aside.member_id = joined.member_id
                and coalesce((aside.status = 'beneficiary') = (joined.record = 'beneficiary'), true)
        ) as _was_set_aside,
        case
            when joined.to_status != 'missing' then joined.to_status
            when absent.counted_as not in ('set_aside', 'unresolved') then absent.counted_as
        end as outcome
    from joined
    left join absent using (member_id, record)
)

select
    {{ period.year }} as year,
    date '{{ period.first_day }}' as first_day,
    date '{{ period.last_day }}' as last_day,
    resolved.*,
    -- How active service ended, for anyone who had some in the year.
    case
        when exit_reason is not null and exit_date between first_day and last_day then exit_reason
        -- An exit that is reported late keeps its reason, where the status only closes the row.
        when from_status = 'active' and outcome = 'terminated' and exit_reason != 'death'
            and exit_date between coalesce(hire_date, exit_date) and last_day then exit_reason
        when outcome in ('retired', 'drop') then 'retirement'
        when outcome = 'disabled' then 'disability'
        when outcome = 'deceased' then 'death'
        when outcome in ('deferred', 'terminated', 'refunded') then 'termination'
    end as decrement
from resolved
