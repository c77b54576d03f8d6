"""The staff's lists: columns, filters, paging, and actions on ticked rows."""
