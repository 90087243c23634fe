"""Running a contract for a Fabric peer, as a service that the peer dials."""
