"""What leaves the service: records, notifications, plots and joint-PE folders."""
