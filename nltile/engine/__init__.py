"""Plans, stages, rounds and executors. The engine runs any recipe, and knows no task and no model."""
