"""`tmasim serve`: a local page for asking "what if?".

- `listening` opens the port, `admission` refuses strangers, and `app` answers with `pages`.
- The `workspace` is the served folder. It is all the state there is, and nothing leads out of it.
- Whatever takes time is one of the `tasks`, done in the `worker` process, which a `foreman` starts and stops.
- A task stores a `view` of its result, which `showing` makes from the report's own parts.
"""
