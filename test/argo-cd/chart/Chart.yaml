apiVersion: v2
name: preview
description: An ordinary app, which knows nothing of Wakegate.
version: 1.0.0
