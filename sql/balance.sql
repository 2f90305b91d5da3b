-- One row is a status. The ends are counted in the snapshots and the moves in the reconciliation,
-- so a record that the link lost or doubled shows as a difference.
with counts as (
    select status, count(*) as opening, 0 as entries, 0 as exits, 0 as closing
    from earlier
    group by status
    union all
    select status, 0, 0, 0, count(*) from later group by status
    union all
    select to_status, 0, members, 0, 0 from moves where from_status != to_status
    union all
    select from_status, 0, 0, members, 0 from moves where from_status != to_status
)

select
    status,
    sum(opening)::bigint as opening,
    sum(entries)::bigint as entries,
    sum(exits)::bigint as exits,
    sum(closing)::bigint as closing
from counts
where status not in ('new', 'missing')
group by status
order by status
