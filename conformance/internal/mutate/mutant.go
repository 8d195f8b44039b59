package main

import (
	"cmp"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"strings"
)

// An edit replaces some of a function's text.
type edit struct {
	from, to token.Pos
	text     string
	label    string   // what was done, such as "< to <="
	within   ast.Node // the code that the mutant's name quotes
}

// A mutant is a function with one edit.
type mutant struct {
	edit
	source   *source
	function *ast.FuncDecl
	// name is "FILE FUNCTION: LABEL in CODE". It has no line number, so it outlasts edits elsewhere.
	name     string
	aside    bool
	outcome  outcome
	caughtBy string
}

func mutantsOf(s *source) []*mutant {
	var mutants []*mutant
	seen := map[string]int{}
	for _, decl := range s.tree.Decls {
		function, ok := decl.(*ast.FuncDecl)
		if !ok || function.Body == nil {
			continue
		}
		for _, e := range editsOf(s, function.Body) {
			name := fmt.Sprintf("%s %s: %s in %s", s.name, functionName(function), e.label, excerpt(s.of(e.within)))
			seen[name]++
			if n := seen[name]; n > 1 {
				name += fmt.Sprintf(" #%d", n)
			}
			mutants = append(mutants, &mutant{edit: e, source: s, function: function, name: name})
		}
	}
	return mutants
}

func functionName(function *ast.FuncDecl) string {
	if function.Recv == nil {
		return function.Name.Name
	}
	receiver, _, _ := strings.Cut(types.ExprString(function.Recv.List[0].Type), "[")
	return strings.TrimPrefix(receiver, "*") + "." + function.Name.Name
}

// excerpt shortens code to the start of one line.
func excerpt(code string) string {
	const longest = 72
	line := []rune(strings.Join(strings.Fields(code), " "))
	return strings.TrimSpace(string(line[:min(len(line), longest)]))
}

func inSourceOrder(a, b *mutant) int {
	return cmp.Or(cmp.Compare(a.source.name, b.source.name), cmp.Compare(a.from, b.from))
}

// call returns an expression that runs the edited body, from inside the original function.
// A function literal keeps the copy's labels and declarations apart from the original's.
func (m *mutant) call() string {
	s, signature, body := m.source, m.function.Type, m.function.Body
	var params, args []string
	for _, field := range signature.Params.List {
		for _, name := range field.Names {
			if name.Name == "_" {
				continue
			}
			arg := name.Name
			if _, variadic := field.Type.(*ast.Ellipsis); variadic {
				arg += "..."
			}
			params = append(params, name.Name+" "+s.of(field.Type))
			args = append(args, arg)
		}
	}
	results := s.between(signature.Params.End(), body.Pos())
	edited := s.between(body.Pos(), m.from) + m.text + s.between(m.to, body.End())
	return fmt.Sprintf("func(%s)%s%s(%s)", strings.Join(params, ", "), results, edited, strings.Join(args, ", "))
}

func (m *mutant) compiles() bool {
	s := m.source
	call, err := parser.ParseExprFrom(s.fset, "", m.call(), parser.SkipObjectResolution)
	return err == nil && types.CheckExpr(s.fset, s.pkg, m.function.Body.Lbrace+1, call, nil) == nil
}
