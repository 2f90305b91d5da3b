{% include "exact_spells.sql" %},

-- Credited service runs on from its value at a snapshot; other service, from the hire date.
starts as (
    select
        *,
        (last_day - first_day + 1)::integer as year_days,
        whole_years(completed_months(birth_date, spell_start), {{ added.age }}) as first_age,
        anniversary(birth_date, 12 * (first_age + 1) - {{ added.age }}) as next_age,
        case when from_earlier then hire_date else later_hire_date end as since,
        case
            when from_earlier and service_is_credited then service
            when not from_earlier and (later_service_is_credited or since is null)
                then greatest(later_service - (spell_end - spell_start + 1) / year_days, 0)
        end as credited,
        case when status = 'active' then coalesce(
            whole_service(credited, {{ added.service }}),
            whole_years(greatest(completed_months(since, spell_start), 0), {{ added.service }})
        ) end as first_service,
        coalesce(
            spell_start + ceil(
                (first_service + 1 - {{ added.service }} / 12 - credited) * year_days - 1e-6
            )::integer,
            anniversary(since, 12 * (first_service + 1) - {{ added.service }})
        ) as next_service
    from spells
    where spell_start <= spell_end
),

-- Within a year, age and service each change at most once, so a spell has up to three pieces.
pieces as (
    select
        starts.*,
        case piece
            when 1 then spell_start
            when 2 then least(next_age, next_service)
            else greatest(next_age, next_service)
        end as piece_start,
        least(spell_end, case piece
            when 1 then least(next_age, next_service) - 1
            when 2 then greatest(next_age, next_service) - 1
        end) as piece_end
    from starts
    cross join (values (1), (2), (3)) as numbers (piece)
),

-- One row of `periods` is a run of days at one age and service. Time is in days.
periods as (
    select
        member_id,
        record,
        sex,
        {%- for column in groups %}
        {{ column | identifier }},
        {%- endfor %}
        status,
        first_age + (piece_start >= next_age)::integer as age,
        age as mortality_age,
        first_service + (piece_start >= next_service)::integer as service_years,
        service_years as mortality_service,
        case when piece_end = spell_end then event end as event,
        case when piece_end = spell_end and event is not null then exit_type end as event_type,
        piece_end - piece_start + 1 as time,
        time as central_time,
        anniversary(birth_date, 12 * (age + 1) - {{ added.age }}) - piece_end - 1 as rest_of_age,
        case
            when piece_end < next_service then next_service
            when credited is not null then next_service + year_days
            else anniversary(since, 12 * (service_years + 1) - {{ added.service }})
        end - piece_end - 1 as rest_of_service,
        case
            when status = 'active' then case when from_earlier then salary else later_salary end
            else case when from_earlier then benefit else later_benefit end
        end as amount
    from pieces
    where piece_start <= piece_end
)
