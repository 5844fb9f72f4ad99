"""What a fleet has learned from the outcomes of its attempts, by link and by server.

docs/experience.md has the method. In the order of an attempt's life:

    forecasts.foresee     what its upload and its run will take
    lessons.draw_lessons  its outcome updates the vehicle's own memories, and becomes a lesson
    Experience.learn      the lesson updates the fleet's table, and its map in `coverage`
"""
