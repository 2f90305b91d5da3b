-- One row is a pay column, with the growth of the actives' average between the two snapshots.
{%- for pay in pays %}
{%- set opening, closing = pay | identifier, ("later_" ~ pay) | identifier %}
select
    {{ pay | literal }} as pay,
    avg(round({{ closing }} * 100)::bigint) filter (to_status = 'active' and {{ closing }} > 0)
    / avg(round({{ opening }} * 100)::bigint) filter (from_status = 'active' and {{ opening }} > 0)
    - 1 as wage_growth
from linked
{{ "union all" if not loop.last }}
{%- endfor %}
