// Package conformance replays byte vectors against the layers of the stack,
// through the same public calls that any other user makes.
//
// A vector file is JSON. It names a layer and a kind of check, and lists cases
// of inputs and expected values; docs/vectors.md describes each kind. [Vectors]
// holds the built-in files, and [Run] takes those or any other folder.
//
// Nothing is skipped: a file that cannot be understood, an unknown kind and a
// missing field are failures, like a value that differs.
//
// [Grade] picks cases, and can put them to another implementation through an [Adapter].
//
// Package live, in this module, grades a running peer instead.
package conformance
