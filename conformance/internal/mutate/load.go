package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

// notLayers are packages in a layer's module that simulate or drive the layer.
var notLayers = []string{modulePrefix + "batchio/simnet", modulePrefix + "batchio/drive"}

// A source is one parsed and type-checked file.
type source struct {
	path string // on disk
	name string // from the root of the repository
	text []byte
	tree *ast.File
	fset *token.FileSet
	pkg  *types.Package
	info *types.Info
}

func (s *source) offset(pos token.Pos) int { return s.fset.Position(pos).Offset }

func (s *source) between(from, to token.Pos) string {
	return string(s.text[s.offset(from):s.offset(to)])
}

func (s *source) of(node ast.Node) string { return s.between(node.Pos(), node.End()) }

type listedPackage struct {
	ImportPath, Dir, Export string
	GoFiles                 []string
	DepOnly                 bool
	Module                  struct{ Dir string }
}

func goCommand(ctx context.Context, dir string, args ...string) ([]byte, error) {
	var complaint bytes.Buffer
	cmd := exec.CommandContext(ctx, "go", args...)
	cmd.Dir = dir
	cmd.Stderr = &complaint
	output, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("go %s: %w\n%s", args[0], err, &complaint)
	}
	return output, nil
}

// loadModule returns a module's folder, and the mutants of the files that build on this system.
func loadModule(ctx context.Context, dir, module string) (root string, mutants []*mutant, err error) {
	output, err := goCommand(ctx, dir, "list", "-export", "-deps", "-json=ImportPath,Dir,Export,GoFiles,DepOnly,Module", module+"/...")
	if err != nil {
		return "", nil, err
	}
	exports := map[string]string{}
	fset := token.NewFileSet()
	imports := importer.ForCompiler(fset, "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })
	// A package is listed after those that it imports.
	for decoder := json.NewDecoder(bytes.NewReader(output)); decoder.More(); {
		var listed listedPackage
		if err := decoder.Decode(&listed); err != nil {
			return "", nil, err
		}
		exports[listed.ImportPath] = listed.Export
		if listed.DepOnly || slices.Contains(notLayers, listed.ImportPath) {
			continue
		}
		root = listed.Module.Dir
		sources, err := loadPackage(fset, imports, listed)
		if err != nil {
			return "", nil, err
		}
		for _, s := range sources {
			mutants = append(mutants, mutantsOf(s)...)
		}
	}
	if root == "" {
		return "", nil, fmt.Errorf("%s is not here; run this inside the repository", module)
	}
	return root, mutants, nil
}

func loadPackage(fset *token.FileSet, imports types.Importer, listed listedPackage) ([]*source, error) {
	pkg := types.NewPackage(listed.ImportPath, "")
	info := &types.Info{Types: map[ast.Expr]types.TypeAndValue{}}
	var sources []*source
	var trees []*ast.File
	for _, file := range listed.GoFiles {
		s := &source{fset: fset, pkg: pkg, info: info}
		s.path = filepath.Join(listed.Dir, file)
		s.name = path.Join(strings.TrimPrefix(listed.ImportPath, modulePrefix), file)
		var err error
		s.text, err = os.ReadFile(s.path)
		if err != nil {
			return nil, err
		}
		s.tree, err = parser.ParseFile(fset, s.path, s.text, parser.SkipObjectResolution)
		if err != nil {
			return nil, err
		}
		sources = append(sources, s)
		trees = append(trees, s.tree)
	}
	return sources, types.NewChecker(&types.Config{Importer: imports}, fset, pkg, info).Files(trees)
}
