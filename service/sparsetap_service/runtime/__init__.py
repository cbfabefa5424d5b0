"""Starting and stopping the service. `base.Runtime` is what the routes see, alone or in a cluster."""
