apiVersion: v1
kind: Namespace
metadata:
  name: roadtwin
  labels:
    pod-security.kubernetes.io/enforce: restricted
