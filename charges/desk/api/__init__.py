"""The endpoints for deliveries, uploads and suspects."""
