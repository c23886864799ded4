"""A planner's questions: which law fits, how designs compare, and how many servers are needed."""
