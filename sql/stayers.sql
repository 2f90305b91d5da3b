-- One row is a record of the earlier snapshot, as link.sql would give it had nothing happened.
select
    {{ period.year }} as year,
    date '{{ period.first_day }}' as first_day,
    date '{{ period.last_day }}' as last_day,
    member_id,
    record,
    status as from_status,
    status as to_status,
    status as outcome,
    sex,
    birth_date,
    hire_date,
    service,
    service_is_credited,
    salary,
    benefit,
    {%- for column in added_columns %}
    {{ column | identifier }},
    {%- endfor %}
from census_{{ period.year - 1 }}
