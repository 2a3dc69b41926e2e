"""Options, jobs, progress and errors as pydantic models. Needs nothing but pydantic."""
