apiVersion: v2
name: wakegate
description: An HTTP proxy that lets services sleep at zero replicas
type: application
version: 0.2.0
appVersion: 0.2.0
