"""The one way from a job to its result: open, survey, plan, carry out, resume, verify."""
