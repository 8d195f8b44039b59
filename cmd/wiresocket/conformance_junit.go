package main

import (
	"encoding/xml"
	"slices"
)

type junitCounts struct {
	Tests    int `xml:"tests,attr"`
	Failures int `xml:"failures,attr"`
	Errors   int `xml:"errors,attr"`
	Skipped  int `xml:"skipped,attr"`
}

type junitReport struct {
	XMLName xml.Name `xml:"testsuites"`
	junitCounts
	Suites []junitSuite `xml:"testsuite"`
}

type junitSuite struct {
	Name string `xml:"name,attr"`
	junitCounts
	Cases []junitCase `xml:"testcase"`
}

type junitCase struct {
	Class   string        `xml:"classname,attr"`
	Name    string        `xml:"name,attr"`
	Failure *junitMessage `xml:"failure"`
	Error   *junitMessage `xml:"error"`
	Skipped *junitMessage `xml:"skipped"`
	Output  string        `xml:"system-out,omitempty"`
}

type junitMessage struct {
	Message string `xml:"message,attr"`
}

// encodeJUnit writes a warning as a pass with output, and an omission as a skipped test. A run
// that failed without a failed test gets an error, so that it cannot be taken for a pass.
func encodeJUnit(g grade, failure string) ([]byte, error) {
	var report junitReport
	for _, test := range g.tests {
		c := junitCase{Class: test.class, Name: test.name}
		if test.failure != "" {
			c.Failure = &junitMessage{test.failure}
		}
		if test.warning != "" {
			c.Output = "against advice: " + test.warning
		}
		report.add(test.suite, c)
	}
	if failure != "" && report.Failures == 0 {
		report.add("run", junitCase{Class: "run", Name: "run", Error: &junitMessage{failure}})
	}
	for _, o := range g.unchecked {
		report.add("not checked", junitCase{Class: "not checked", Name: o.name, Skipped: &junitMessage{o.reason}})
	}
	text, err := xml.MarshalIndent(report, "", "  ")
	return append([]byte(xml.Header), text...), err
}

func (r *junitReport) add(suiteName string, c junitCase) {
	i := slices.IndexFunc(r.Suites, func(s junitSuite) bool { return s.Name == suiteName })
	if i < 0 {
		i = len(r.Suites)
		r.Suites = append(r.Suites, junitSuite{Name: suiteName})
	}
	suite := &r.Suites[i]
	suite.Cases = append(suite.Cases, c)
	for _, counts := range []*junitCounts{&r.junitCounts, &suite.junitCounts} {
		counts.Tests++
		switch {
		case c.Failure != nil:
			counts.Failures++
		case c.Error != nil:
			counts.Errors++
		case c.Skipped != nil:
			counts.Skipped++
		}
	}
}
