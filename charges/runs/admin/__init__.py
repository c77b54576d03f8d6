from charges.runs.admin import higher_of, requirements, runs

__all__ = ["higher_of", "requirements", "runs"]
