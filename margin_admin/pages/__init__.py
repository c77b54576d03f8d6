"""What every page is built from: blocks, forms, lists and the admin site."""
