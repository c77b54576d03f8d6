"""Signing in: django-allauth and django-axes, closed to sign-up."""
