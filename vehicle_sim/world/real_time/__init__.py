"""The real-time rules: lists of options, exact times, and twins that know only what has reached them.

docs/real-time.md has the rules. In the order of a step:

    layout, radio   the links, cells and servers; which cell each link is in, and at what rate
    reports         what vehicles tell, and when it arrives
    twins           from reports and new tasks to a batch of questions, and from the choices to plans
    tasks, queues   the plans are carried out, event by event
    world           all of that, step by step
"""
