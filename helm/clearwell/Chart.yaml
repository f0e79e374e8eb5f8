apiVersion: v2
name: clearwell
description: A digital twin for drinking-water and wastewater plants
type: application
version: 0.1.0
appVersion: "0.1.0"
# A pod learns its shard from the label apps.kubernetes.io/pod-index, which came with 1.28.
kubeVersion: ">=1.28.0-0"
annotations:
  licenses: Apache-2.0
