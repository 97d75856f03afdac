"""What people and programs are told: records, sentences, plots, messages and folders."""
