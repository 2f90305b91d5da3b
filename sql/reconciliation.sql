-- One row is a move between two statuses in a plan year.
select
    year,
    from_status,
    to_status,
    count(*) as members,
    count(*) filter (counted_as = 'set_aside') as set_aside,
    count(*) filter (counted_as = 'unresolved') as unresolved
from linked
group by year, from_status, to_status
order by year, from_status, to_status
