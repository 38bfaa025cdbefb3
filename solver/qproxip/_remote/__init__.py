"""What `Client` is made of: the way to a server, a request's body, and a job."""
