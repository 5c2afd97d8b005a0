"""PID tuning on the test batch of Åström and Hägglund (2004). See README.md here."""
