// Package checks holds the tests that concern the repository as a whole, such as
// which module may import which. It exports nothing.
package checks
