-- One row is a member with a move whose date was not given, and was taken as mid-year.
with {% include "counted.sql" %},

{% include "exact_spells.sql" %}

select distinct file, row, member_id, outcome as status
from spells
where undated
order by member_id, status
