"""The compact forms of what is large: scenarios as factors, and routes as packed bytes."""
