module github.com/wiresocket-go/stack/fec

go 1.26.0

require (
	github.com/klauspost/reedsolomon v1.14.2
	github.com/stretchr/testify v1.12.1
)

require (
	github.com/klauspost/cpuid/v2 v2.3.0 // indirect
	go.yaml.in/yaml/v3 v3.0.5 // indirect
	golang.org/x/sys v0.30.0 // indirect
)
