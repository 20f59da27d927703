{{- with .Values }}
{{- if and (not .database.secretName) (or (gt (int .optimizer.replicas) 1) .optimizer.autoscaling.enabled) }}
{{- fail "SQLite serves one optimizer replica; set database.secretName to a Secret with a PostgreSQL URL, or set optimizer.replicas=1 and optimizer.autoscaling.enabled=false." }}
{{- end }}
{{- if and .clientCa.secretName (not .tls.secretName) }}
{{- fail "clientCa.secretName needs TLS; set tls.secretName." }}
{{- end }}
{{- if not (or .insecure (and .tls.secretName (or .tokens.secretName .clientCa.secretName))) }}
{{- fail "The services would be open to the network; set tls.secretName with tokens.secretName or clientCa.secretName, or insecure=true if the network is trusted." }}
{{- end }}
{{- range $name, $service := pick . "visibility" "transfer" "optimizer" }}
{{- if and $service.autoscaling.enabled (gt (int $service.replicas) (int $service.autoscaling.maxReplicas)) }}
{{- fail (printf "%s.replicas is above %s.autoscaling.maxReplicas; raise the latter." $name $name) }}
{{- end }}
{{- end }}
{{- end }}
