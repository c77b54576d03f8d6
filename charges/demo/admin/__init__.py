"""The staff's pages."""

from charges.demo.admin import demo_pages
