"""The API's endpoints, to which each app's `registry` adds its own."""

from rest_framework.routers import SimpleRouter
from rest_framework.viewsets import ViewSetMixin

router = SimpleRouter()


def add_endpoint(prefix: str, views: type[ViewSetMixin]) -> None:
    """Serves the views at /api/v1/`prefix`/. The names of their routes start with `prefix` too."""
    router.register(prefix, views, basename=prefix)
