apiVersion: v2
name: wakegate
description: An HTTP proxy that scales services to zero, and wakes them on request
type: application
# 1.23 brought autoscaling/v2, which the controller watches. The suffix admits versions such as 1.30.4-eks-1.
kubeVersion: ">=1.23.0-0"
version: 0.4.0
appVersion: 0.4.0
