"""The corrector: learns the twin's error and publishes the forecast with an interval."""
