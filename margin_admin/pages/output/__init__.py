"""A page's blocks as HTML, CSV, a workbook, a PDF or stored JSON."""
