"""Work done in the background. A job is a database row; the Celery message only wakes a worker."""
