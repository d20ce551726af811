"""Related series: `group` learns a `loan` from its `lenders`, and `borrowing` puts it to use."""
