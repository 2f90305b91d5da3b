-- One row of `spells` is an unbroken run of days in one state, both ends included.
entries as (
    select
        *,
        first_day + ((last_day - first_day) // 2)::integer as mid_year,
        within(later_hire_date, first_day, last_day) as hired,
        within(benefit_start_date, first_day, last_day) as first_paid,
        within(_paid_until, first_day, last_day) as _last_paid,
        case when from_status = 'drop' and exit_reason = 'retirement'
            then within(exit_date, first_day, last_day) end as _left_drop,
        from_status = 'active' as was_active,
        from_status in ('retired', 'disabled', 'beneficiary') as was_paid,
        was_active or (record = 'member' and outcome != 'beneficiary' and (
            outcome = 'active'
            or hired is not null
            or (from_status = 'new' and within(exit_date, first_day, last_day) is not null)
            or coalesce(_returned_briefly, false)
        )) as worked,
        -- An exit that the earlier row of a leaver already gave was counted then.
        exit_reason is not null and exit_date between first_day and last_day
            and (was_active or exit_date is distinct from _earlier_exit) as _left,
        -- How a second spell ended. The row's exit is the first's, so only another date can show it.
        case
            when not coalesce(_left and hired > exit_date, false) then null
            when first_paid > hired and outcome = 'disabled' then 'disability'
            when first_paid > hired and (outcome in ('retired', 'drop') or first_paid <= death_date)
                then 'retirement'
            when outcome = 'deceased' and death_date >= hired then 'death'
        end as _second_ending,
        coalesce(worked and _left and (outcome = 'active' or _second_ending is not null), false)
            as _came_back,
        case
            when was_active then first_day
            when _came_back and hired >= exit_date then null  -- the first hire date is overwritten
            when hired is not null then hired
            when from_status = 'new' and (later_hire_date < first_day or later_service >= 1)
                then first_day
            when was_paid then _last_paid + 1
        end as known_start,
        -- An exit before the hire date ended some earlier spell.
        case
            when _came_back or exit_date >= coalesce(
                case when was_active then hire_date else later_hire_date end, exit_date
            ) then exit_date
        end as own_exit
    from counted
),

active_service as (
    select
        *,
        case when worked and (was_active or _came_back or outcome != 'active') then decrement end
            as ending,
        case
            when ending is null then last_day
            when ending = 'death' then coalesce(death_date, own_exit)
            else coalesce(own_exit, within(benefit_start_date, first_day, last_day + 1) - 1)
        end as known_end,
        coalesce(
            known_start,
            case when _came_back then first_day + ((exit_date - first_day) // 2)::integer end,
            least(mid_year, greatest(known_end, first_day))
        ) as active_start,
        clamp(coalesce(known_end, mid_year), active_start, last_day) as active_end,
        case
            when hired >= active_end then greatest(hired, active_end + 1)
            else active_end + 1 + ((last_day - active_end) // 2)::integer
        end as _second_start,
        case
            when _second_ending is null then last_day
            when _second_ending = 'death' then least(death_date, last_day)
            else first_paid - 1
        end as _second_end,
        coalesce(_second_ending, ending) as _last_ending
    from entries
),

payment as (
    select
        *,
        outcome in ('deceased', 'terminated', 'refunded') as _closed,
        case when outcome = 'deceased' then death_date else _paid_until end as _closed_on,
        -- A closed row does not say which kind of payee it was, or that it was one.
        case
            when outcome in ('retired', 'disabled', 'beneficiary')
                then nullif(outcome, from_status)
            when not _closed or was_paid or from_status = 'deceased' then null
            when outcome != 'deceased' and coalesce(first_paid, _last_paid) is null then null
            when _last_ending = 'retirement' then 'retired'
            when _last_ending = 'disability' then 'disabled'
            when _last_ending = 'death' then null
            when record = 'beneficiary' and coalesce(first_paid, _last_paid) is not null
                then 'beneficiary'
            when from_status = 'drop' and (outcome != 'deceased' or _left_drop < death_date)
                then 'retired'
            when first_paid <= _closed_on and to_status = 'disabled' then 'disabled'  -- restated
            when first_paid <= _closed_on
                then case exit_reason
                    when 'disability' then 'disabled'
                    when 'death' then null
                    else 'retired'
                end
        end as new_state,
        case
            when first_paid is not null then first_paid
            when worked then active_end + 1
            when was_paid then _last_paid + 1
            when benefit_start_date > last_day then last_day + 1
            when _left_drop is not null then _left_drop + 1
            -- The exit on a beneficiary's row is the late member's, and says nothing of her pension.
            when from_status = 'new' and first_day > coalesce(
                benefit_start_date, case when record = 'member' then exit_date end
            ) then first_day
        end as known_first_payment,
        coalesce(known_first_payment, least(mid_year + 1, case when _closed then _last_paid end))
            as first_payment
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
        was_active as from_earlier,
        case when _came_back then _second_end - _second_start + 1 else 0 end as _days_after
    from payment
    where worked

    union all  -- left and came back within the year
    select
        *,
        'active',
        _second_start,
        _second_end,
        _second_ending,
        not coalesce(hired >= active_end, false),
        false,
        0
    from payment
    where _came_back

    union all  -- paid since before the year
    select
        *,
        from_status,
        first_day,
        case
            when outcome = from_status then last_day
            when worked then least(active_start - 1, _last_paid)
            when _closed then clamp(coalesce(_closed_on, mid_year), first_day, last_day)
            else least(first_payment - 1, _last_paid)
        end,
        case when outcome = 'deceased' and not worked then 'death' end,
        case
            when outcome = from_status or worked then false
            when _closed then _closed_on is null
            else known_first_payment is null
        end,
        true,
        0
    from payment
    where was_paid

    union all  -- first paid within the year
    select
        *,
        new_state,
        case when _closed then least(first_payment, last_day) else first_payment end
            as payment_start,
        case
            when _closed then clamp(coalesce(_closed_on, mid_year), payment_start, last_day)
            else last_day
        end,
        case when outcome = 'deceased' then 'death' end,
        known_first_payment is null or (_closed and _closed_on is null),
        false,
        0
    from payment
    where new_state is not null
)
