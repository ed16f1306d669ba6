"""The models, how they are discretised, and what their structure allows."""
