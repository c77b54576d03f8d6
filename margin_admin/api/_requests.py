"""The shapes of asking for something that another person must approve."""

from rest_framework import serializers

from margin_admin.api.serializers import Shape


class ReasonShape(Shape):
    reason = serializers.CharField(max_length=20_000)


class RequestShape(Shape):
    request = serializers.IntegerField(source="pk")
    title = serializers.CharField()
    status = serializers.CharField()
    needs_senior = serializers.BooleanField()
