{ value[$1] = $2 }
END { printf "stress = %.12e\n", value["load"] / value["area"] }
