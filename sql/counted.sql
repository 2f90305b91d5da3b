-- The linked records that count, with any restatements in place of what was first reported.
counted as (
    select * from (
        select * from linked
        {%- if restated %}
        anti join restated using (member_id, record)
        union all by name
        select * exclude (reason, reported_status, reported) from restated
        {%- endif %}
    )
    where outcome is not null
    {%- if member is not none %} and member_id = {{ member | literal }}{% endif %}
)
