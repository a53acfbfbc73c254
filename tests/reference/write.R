# Shared by the scripts here. Run each from this folder: Rscript linear.R
plain <- function(x) {
  if (is.data.frame(x)) x <- as.matrix(x)
  if (is.list(x)) lapply(x, plain) else if (is.matrix(x)) matrix(x, nrow(x)) else as.vector(x)
}

# One line for each case, with 15 significant digits.
write_reference <- function(cases, path) {
  lines <- vapply(names(cases), function(name) {
    values <- jsonlite::toJSON(plain(cases[[name]]), digits = NA, auto_unbox = TRUE, na = "null")
    sprintf('"%s": %s', name, values)
  }, "")
  writeLines(c("{", paste(lines, collapse = ",\n"), "}"), path)
}
