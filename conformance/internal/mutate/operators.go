package main

import (
	"go/ast"
	"go/constant"
	"go/token"
)

// swaps gives the operators that may replace each operator.
var swaps = map[token.Token][]token.Token{
	token.LSS: {token.LEQ, token.GEQ}, token.LEQ: {token.LSS, token.GTR},
	token.GTR: {token.GEQ, token.LEQ}, token.GEQ: {token.GTR, token.LSS},
	token.EQL: {token.NEQ}, token.NEQ: {token.EQL},
	token.LAND: {token.LOR}, token.LOR: {token.LAND},
	token.ADD: {token.SUB}, token.SUB: {token.ADD},
	token.MUL: {token.QUO}, token.QUO: {token.MUL}, token.REM: {token.QUO},
	token.SHL: {token.SHR}, token.SHR: {token.SHL},
	token.AND: {token.OR}, token.OR: {token.AND}, token.XOR: {token.OR}, token.AND_NOT: {token.AND},
	token.ADD_ASSIGN: {token.SUB_ASSIGN}, token.SUB_ASSIGN: {token.ADD_ASSIGN},
	token.MUL_ASSIGN: {token.QUO_ASSIGN}, token.QUO_ASSIGN: {token.MUL_ASSIGN},
	token.SHL_ASSIGN: {token.SHR_ASSIGN}, token.SHR_ASSIGN: {token.SHL_ASSIGN},
	token.AND_ASSIGN: {token.OR_ASSIGN}, token.OR_ASSIGN: {token.AND_ASSIGN},
	token.XOR_ASSIGN: {token.OR_ASSIGN}, token.AND_NOT_ASSIGN: {token.AND_ASSIGN},
	token.INC: {token.DEC}, token.DEC: {token.INC},
	token.BREAK: {token.CONTINUE}, token.CONTINUE: {token.BREAK},
}

var opposites = map[string]string{"true": "false", "false": "true", "min": "max", "max": "min"}

// An editor collects the edits of one function. It does not ask whether they compile.
type editor struct {
	*source
	edits []edit
}

func editsOf(s *source, body *ast.BlockStmt) []edit {
	e := editor{source: s}
	ast.PreorderStack(body, nil, func(node ast.Node, stack []ast.Node) bool {
		if len(stack) == 0 {
			return true
		}
		return e.visit(node, stack[len(stack)-1])
	})
	return e.edits
}

// visit reports whether to visit the node's children.
func (e *editor) visit(node, parent ast.Node) bool {
	switch n := node.(type) {
	case *ast.BasicLit, *ast.SelectorExpr:
		return !e.changeConstant(n.(ast.Expr), parent)
	case *ast.Ident:
		if opposite, ok := opposites[n.Name]; ok {
			e.replace(n, opposite, n.Name+" to "+opposite, parent)
		} else {
			e.changeConstant(n, parent)
		}
	case *ast.BinaryExpr:
		e.swap(n.Op, n.OpPos, n)
	case *ast.UnaryExpr:
		if n.Op == token.NOT || n.Op == token.SUB || n.Op == token.XOR {
			e.replace(n, e.of(n.X), "drop "+n.Op.String(), n)
		}
	case *ast.BranchStmt:
		e.swap(n.Tok, n.TokPos, n)
	case *ast.IncDecStmt:
		e.swap(n.Tok, n.TokPos, n)
		e.replace(n, "", "remove", n)
	case *ast.AssignStmt:
		e.swap(n.Tok, n.TokPos, n)
		if n.Tok != token.DEFINE {
			e.replace(n, "", "remove", n)
		}
	case *ast.ExprStmt, *ast.DeferStmt:
		e.replace(n, "", "remove", n)
	case *ast.IfStmt:
		e.replace(n.Cond, "false && ("+e.of(n.Cond)+")", "never", n.Cond)
		e.replace(n.Cond, "true || ("+e.of(n.Cond)+")", "always", n.Cond)
	}
	return true
}

func (e *editor) replace(node ast.Node, text, label string, within ast.Node) {
	e.edits = append(e.edits, edit{node.Pos(), node.End(), text, label, within})
}

func (e *editor) swap(op token.Token, pos token.Pos, within ast.Node) {
	for _, other := range swaps[op] {
		end := pos + token.Pos(len(op.String()))
		e.edits = append(e.edits, edit{pos, end, " " + other.String() + " ", op.String() + " to " + other.String(), within})
	}
}

// changeConstant changes a constant where it is used, and reports whether expr is one.
// Of strings it changes only the named ones, as the literals are the texts of errors.
func (e *editor) changeConstant(expr ast.Expr, parent ast.Node) bool {
	value := e.info.Types[expr].Value
	if value == nil {
		return false
	}
	var changes []string
	if _, literal := expr.(*ast.BasicLit); value.Kind() == constant.String && !literal {
		changes = []string{`+"x"`}
	} else if value.Kind() == constant.Int {
		changes = []string{"+1", "-1"}
	}
	for _, change := range changes {
		e.replace(expr, "("+e.of(expr)+change+")", e.of(expr)+change, parent)
	}
	return true
}
