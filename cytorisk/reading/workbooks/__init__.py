"""Reading .xlsx and .xls workbooks within limits, and naming the formats that are not read."""
