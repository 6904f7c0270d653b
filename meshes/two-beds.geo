// A buried river bed of gravel that winds through sand, round two boulders. Lengths are dimensionless.
h = 0.022;
length = 2;
width = 1;
n = 41;

// The banks: a sine wave, and a width that pinches in the middle.
For i In {0 : n - 1}
  x = length * i / (n - 1);
  middle = 0.5 + 0.26 * Sin(Pi * (1.5 * x - 0.25));
  half = 0.13 - 0.075 * Exp(-((x - 1.17) / 0.3)^2);
  Point(100 + i) = {x, middle - half, 0, 0.6 * h};
  Point(200 + i) = {x, middle + half, 0, 0.6 * h};
EndFor
last = n - 1;
Spline(1) = {100 : 100 + last};
Spline(2) = {200 : 200 + last};

Point(1) = {0, 0, 0, h};
Point(2) = {length, 0, 0, h};
Point(3) = {length, width, 0, h};
Point(4) = {0, width, 0, h};
Line(3) = {1, 2};
Line(4) = {2, 100 + last};
Line(5) = {100 + last, 200 + last};
Line(6) = {200 + last, 3};
Line(7) = {3, 4};
Line(8) = {4, 200};
Line(9) = {200, 100};
Line(10) = {100, 1};

// The boulders are holes, and so are closed to flow.
xs[] = {0.52, 1.2};
ys[] = {0.33, 0.7};
radius = 0.13;
For i In {0 : 1}
  first = 20 + 10 * i;
  Point(first + 4) = {xs[i], ys[i], 0, h};
  For j In {0 : 3}
    Point(first + j) = {xs[i] + radius * Cos(j * Pi / 2), ys[i] + radius * Sin(j * Pi / 2), 0, 0.6 * h};
  EndFor
  For j In {0 : 3}
    Circle(first + j) = {first + j, first + 4, first + (j + 1) % 4};
  EndFor
  Curve Loop(first) = {first : first + 3};
EndFor

Curve Loop(1) = {1, 5, -2, 9};
Curve Loop(2) = {3, 4, -1, 10};
Curve Loop(3) = {2, 6, 7, 8};
Plane Surface(1) = {1};
Plane Surface(2) = {2, 20};
Plane Surface(3) = {3, 30};

Physical Surface("sand", 1) = {2, 3};
Physical Surface("gravel", 2) = {1};
Physical Curve("inlet", 3) = {9};
Physical Curve("outlet", 4) = {4, 5, 6};
