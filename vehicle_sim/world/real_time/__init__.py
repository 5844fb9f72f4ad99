"""The real-time rules: lists of options, exact times, and twins that know only what has reached them.

docs/real-time.md has the rules. In the order of a step:

    layout                    the links, cells and servers
    conditions, attaching     where vehicles are, which cell each link is in and at what rate, and the new tasks
    reports                   what vehicles tell, and when it arrives
    waiting                   the routes ahead, and the tasks whose start has been put off
    twins, knowledge, asking  from reports and new tasks to a batch of questions, and from the choices to plans
    tasks, queues, endings    the plans are carried out, event by event
    world                     all of that but the twins, step by step; `asked` hands its decisions to a learner
"""
