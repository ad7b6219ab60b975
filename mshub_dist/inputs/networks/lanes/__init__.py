"""Lane tables and shipment lists: a header, and a row for each origin and destination."""
