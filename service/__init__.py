"""HTTP and MRD servers, job store, dashboard, gateway client and command line."""
