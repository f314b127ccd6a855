"""The live cycle, with its links, alarms, operators' actions and stored state.

Start with `daemon`, which joins the rest:

    the cycle          pacing, links, segments, background_planner, dispatch, outbox
    who may command    authority, state, unbound; operators, actions, feasibility
    the stored state   storage, recall, state_file, state_text
    what goes wrong    failures (the table), alarm_sources, alarms, parts, expiry
    the process        lifetime, site_lock, systemd
"""
